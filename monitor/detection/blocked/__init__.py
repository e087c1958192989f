"""Refuse answers that have a good status, but are not the page that is being watched.

A block page is what a server sends in its place: a bot challenge, a login form, a maintenance
notice and the like. `detect` recognises one by the wording in `phrases`. `page_checks` weighs that
against what the page said before, and refuses a page in which no change could ever show.
"""
