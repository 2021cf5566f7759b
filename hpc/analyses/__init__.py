"""The commands that answer a question in many steps, and own a folder: `assess`, `hosting`, `tradeoff` and `worth`.

`runner.py` gives them all the same locking, stopping, resuming and progress. `base.py` says what each has to supply.
"""
