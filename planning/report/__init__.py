"""The reports: single HTML files that work offline, and the charts in them.

The modules gather the figures and make the charts. The pages' layout and most of their sentences are in `templates/`.
"""
