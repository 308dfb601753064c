# calibwatch's demo. All of its data is simulated.
# To watch your own models, copy this file and point it at your tables.

store: sqlite:///calibwatch.db       # evidence and alerts; paths start at this file

# notify: ["${SLACK_URL}"]           # Apprise URLs that receive the alerts

monitors:
  # Claim counts, with the claims in a table of their own. This model drifts in its third year.
  motor-frequency:
    source: {url: "sqlite:///warehouse.db", table: motor_policies}
    columns:
      id: policy_id
      time: start_date               # when the prediction was made, not when a claim came in
      prediction: frequency          # claims for one year of cover
      exposure: years
    outcomes: {table: motor_claims, key: policy_id, aggregate: count}
    family: poisson
    period: month
    # maturity: 15 months            # real claims take time; simulated ones are all in at once
    alpha: 0.05                      # the chance that a calibrated model ever raises a drift alert
    segments: [region, channel]
    schedule: "0 6 * * *"            # for `calibwatch up`

  # A year of cover, so a month closes 15 months later. The early warning sees its drift long before.
  van-frequency:
    source: {url: "sqlite:///warehouse.db", table: van_policies}
    columns: {id: policy_id, time: start_date, prediction: frequency}
    outcomes:
      table: van_claims
      key: policy_id
      aggregate: count
      time: reported_on              # when the claim became known, not the day of the accident
    family: poisson
    period: month
    maturity: 15 months
    early: {pattern: learn}
    schedule: "0 6 * * *"

  # Its total stays right, but one pocket of drivers is priced too low from the third year on.
  car-frequency:
    source: {url: "sqlite:///warehouse.db", table: car_policies}
    columns: {id: policy_id, time: start_date, prediction: frequency, outcome: claims}
    family: poisson
    period: month
    features: [driver_age, power_kw, car_age, fuel]   # every one and every pair is searched
    schedule: "0 6 * * *"

  # Default probabilities. This model stays calibrated.
  loan-default:
    source: {url: "sqlite:///warehouse.db", table: loans}
    columns:
      id: loan_id
      time: granted_on
      prediction: pd
      outcome: defaulted
      amount: ead                    # weighs the prudence tests, and nothing else
      grade: grade                   # for the yearly tables
    family: bernoulli
    period: month
    segments: [grade]
    schedule: "0 6 * * *"

  # A group: each portfolio is a monitor of its own. Its model was refitted halfway.
  card-default:
    source: {url: "sqlite:///warehouse.db", table: cards}
    each: portfolio
    columns:
      id: card_id
      time: issued_on
      prediction: pd
      outcome: defaulted
      version: model                 # each version is tested on its own rows
    family: bernoulli
    period: month
    schedule: "0 6 * * *"

  # Loss rates, which costs and fees take beyond 0 and 1. Workouts are also watched as they close.
  loan-lgd:
    source: {url: "sqlite:///warehouse.db", table: workouts}
    columns:
      id: loan_id
      time: defaulted_on
      prediction: lgd
      outcome: loss_rate
      outcome_time: settled_on       # blank while the workout is open
    family: bounded
    outcome_range: any
    period: month
    maturity: 12 months
    early: true
    schedule: "0 6 * * *"

  # Claim costs. In one month many predictions are missing, so that month is held.
  home-severity:
    source: {url: "sqlite:///warehouse.db", table: home_claims}
    columns: {id: claim_id, time: reported_on, prediction: predicted_cost, outcome: paid}
    family: gamma
    period: month
    tolerance: 0.02                  # errors within 2% are not drift
    schedule: "0 6 * * *"
