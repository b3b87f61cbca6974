"""Speed and size, each beside a rival in the same run. See docs/benchmarks.md."""
