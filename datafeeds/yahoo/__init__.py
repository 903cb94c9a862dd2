"""Prices from Yahoo Finance, through yfinance.

client      one request for one ticker, and why it failed
cache       each ticker's history on disk
histories   many tickers: the cache first, then requests, with retries
currencies  mixed currencies, and conversion
traded      what a table remembers for orders
fetch       from histories to one table
"""
