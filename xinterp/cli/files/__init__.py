"""Opening and joining the files that a command is given, and writing its result.

In     inputs is the way in: opening reads each file, and classic checks that it is whole
Join   joining, which matches stations with networks and sets files in a row with concatenating
Chunk  rechunking, which turns chunks of whole maps into blocks of cells through scratch files
Out    outputs, with sheets for CSV
"""
