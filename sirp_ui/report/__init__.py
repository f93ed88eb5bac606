"""Self-contained HTML reports, made from the published tables."""

from sirp_ui.report.backtest import write_backtest_report
from sirp_ui.report.run import report_path, report_run, write_run_report

__all__ = ["report_path", "report_run", "write_backtest_report", "write_run_report"]
