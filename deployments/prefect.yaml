# For a team with its own Prefect server and work pool. Install calibwatch where the worker runs.
#
#   export CALIBWATCH_CONFIG=/etc/calibwatch/calibwatch.yaml    # absolute, as the worker sees it
#   prefect work-pool create calibwatch --type process
#   prefect deploy --all --prefect-file prefect.yaml
#   prefect worker start --pool calibwatch
#
# The worker needs the variables that the config names. Keep them out of this file, since Prefect
# stores it in clear.
name: calibwatch

# The flow comes from the installed package, so there is nothing to fetch.
pull: []

deployments:
  - name: all-monitors
    entrypoint: flows.monitoring.watch
    parameters:
      config_path: "{{ $CALIBWATCH_CONFIG }}"
      # names: [motor-frequency]    # for some monitors only
    schedules:
      # Give the monitors the same `schedule`, so that a run that is overdue shows.
      - cron: "0 6 * * *"
        timezone: UTC
    work_pool:
      name: calibwatch
