store: "${RELEASE_STORE}"
notify: ["${RELEASE_CHANNEL}"]
monitors:
  motor:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: frequency, outcome: claims, exposure: years}
    family: poisson
    period: month
    segments: [region]
    audit: {splits: 10}
  cost:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: severity, outcome: paid, amount: severity}
    family: gamma
    period: month
    tolerance: 0.02
    audit: {splits: 10}
  early:
    source: {file: rows.csv.gz}
    columns:
      {id: id, time: day, prediction: frequency, challenger: doubled, outcome: claims,
       exposure: years, outcome_time: known}
    family: poisson
    period: month
    maturity: 1 month
    shock: 0.05
    overlap: 2
    early: {pattern: [0.5, 1]}
    audit: false
  group:
    source: {file: rows.csv.gz}
    each: region
    columns:
      {id: id, time: day, prediction: frequency, outcome: claims, exposure: years, version: fit}
    family: poisson
    period: month
    audit: false
  pockets:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: frequency, outcome: skewed}
    family: poisson
    period: month
    features: [region, severity]
    segments: [[region, fit], severity]
    audit: false
  capped:
    source: {file: rows.csv.gz}
    columns: {id: id, time: day, prediction: severity, outcome: paid, outcome_time: known}
    family: gamma
    period: month
    maturity: 1 month
    cap: 20000
    early: true
    audit: false
