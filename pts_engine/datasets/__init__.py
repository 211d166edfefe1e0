"""Tables that are too large for one process: folders of Parquet, and the results of queries.

 Folder or Query -> chunks, in the order they are stored -> partitions that hold whole series
`folder`, `query`             `dataset`                           `partitions`
"""
