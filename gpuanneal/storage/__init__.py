"""Run files. `docs/long-runs.md` describes the format, and every version of it must stay readable."""
