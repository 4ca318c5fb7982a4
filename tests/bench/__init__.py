"""The benchmark that `./dev bench` runs. docs/performance.md gives the method."""
