from monitor.config.yaml_tree import Map, parse_yaml, read_file

__all__ = ["Map", "parse_yaml", "read_file"]
