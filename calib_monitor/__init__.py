"""The steps of monitoring: config, sources, quality, evidence, audits, store and alerts."""
