"""`fill`: any method's answer, put into the gaps of data that otherwise stay as they are.

`method` is the way in. For each measurement in turn:

    steps       adds the times that a regular axis lacks
    stations    pads a ragged array to a rectangle
    choosing    picks `spacetime`, `wiener` or a method along one dimension
    estimates   runs it, with the help of screening, gaps (`max_gap`) and targets (`at`)
    outputs     puts the estimate into the gaps, and storage keeps the variable's packing
"""
