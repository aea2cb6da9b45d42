"""The tools that need no server: assess, check, assign, schema, recipes and precision. Pure."""
