"""The conditions of --where and --redshift-where."""
