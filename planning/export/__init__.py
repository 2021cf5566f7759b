"""Writes a run's plan for other programs: as an Excel workbook, as GeoJSON, or as a pandapower network.

Start reading at `planning.export.files`.
"""
