"""The command line: parse, call the public function, print.

A command imports what needs pandas or Matplotlib only once it runs, so that --help is quick.
"""
