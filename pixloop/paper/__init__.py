"""`pixloop paper`: the results of the paper, made again."""
