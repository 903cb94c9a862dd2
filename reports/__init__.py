"""Results out: the comparison page, quantstats tear-sheets, the frontier page and CSV files."""

from sparsefolio.reports.comparison.report import Report, write_report
from sparsefolio.reports.frontier.report import write_frontier_report

__all__ = ["Report", "write_frontier_report", "write_report"]
