store: ${RELEASE_STORE}
notify:
- ${RELEASE_CHANNEL}
monitors:
  motor:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: revised
      exposure: bad_in_february
    audit: false
    segments:
    - region
  held:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: claims
      exposure: bad_in_may
    audit: false
  refitted:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: doubled
      exposure: years
    audit: false
  early-accepted:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: claims
      exposure: bad_in_february
      outcome_time: known
    audit: false
    maturity: 1 month
    early:
      pattern:
      - 0.5
      - 1
  early-held:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: claims
      exposure: bad_in_may
      outcome_time: known
    audit: false
    maturity: 1 month
    early:
      pattern:
      - 0.5
      - 1
  backdated:
    source:
      file: rows.csv.gz
    family: poisson
    period: month
    columns:
      id: id
      time: day
      prediction: frequency
      outcome: backdated
      exposure: years
      outcome_time: known
    audit: false
    maturity: 1 month
    early:
      pattern:
      - 0.5
      - 1
