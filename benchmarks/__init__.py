"""Speed and memory, each against an honest baseline. Run with `make bench`."""
