"""Self-contained HTML reports, made from the published tables."""

from warehouse.report.backtest import write_backtest_report
from warehouse.report.route_image import route_map_data_uri
from warehouse.report.run import report_path, report_run, write_run_report

__all__ = ["report_path", "report_run", "route_map_data_uri", "write_backtest_report", "write_run_report"]
