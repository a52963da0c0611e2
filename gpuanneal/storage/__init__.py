"""Run files. `docs/run-files.md` describes the format, and every version of it must stay readable."""
