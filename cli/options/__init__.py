"""The groups of options that commands share, and what each group loads or builds."""
