"""`python -m gpuanneal`."""

from gpuanneal.cli import main

main()
