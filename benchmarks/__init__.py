"""The measurements of docs/performance.md. Run them with scripts/benchmark, on an idle machine."""
