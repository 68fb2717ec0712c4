"""The command line: parse, call, print. Numerical modules are imported only once a command runs."""
