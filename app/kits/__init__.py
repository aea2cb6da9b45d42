"""Where each kit is, and the rule by which a site may give one."""
