"""Two-stage programs as arrays. `program.py` states the whole program, and `recourse.py` its second stage."""
