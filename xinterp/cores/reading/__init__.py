"""From a table as a laboratory or an archive wrote it to a core's dates, or its proxies.

`words` says what a heading means, `roles` which column serves for what, `quantities` and `rows`
what the cells hold, and `dates`, `samples`, `lead` and `durations` put those together.
"""
