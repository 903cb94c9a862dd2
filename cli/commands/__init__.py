"""One module per subcommand, which parses, calls and prints."""
