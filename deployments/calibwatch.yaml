# An example for a server. Secrets come from the environment.
store: "${STORE_URL}"
notify:
  - {name: team, url: "${ALERT_URL}"}
remind: 7 days

dashboard:
  token: "${DASHBOARD_TOKEN}"
  public_url: http://localhost:8050    # for the links in alerts

monitors:
  motor-frequency:
    source: {url: "${WAREHOUSE_URL}", schema: pricing, table: scored_policies}
    columns: {id: policy_id, time: start_date, prediction: frequency, exposure: years}
    outcomes: {schema: claims, table: claims, key: policy_id, aggregate: count}
    family: poisson
    period: month
    maturity: 15 months                # a year of cover, and three months to report a claim
    tolerance: 0.05
    segments: [region]
    schedule: "0 6 * * *"
    timezone: Europe/Paris
