"""The daemon's HTTP routes: metrics, health, the API, the Atom feed and the pages.

`app` lists the routes, and `access` checks who may call them. The handlers are in `api`, `feed`
and `pages`, and get their inputs through `request`. `rendering` fills in the pages' templates.
"""
