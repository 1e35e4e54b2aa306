"""The [report] table: the thresholds of the acceptance tests, which differ between guidelines."""

from pydantic import Field

from raycal.settings import Settings


class ReportSettings(Settings):
    geh: float = Field(5.0, gt=0)
    share_of_links: float = Field(0.85, ge=0, le=1)  # more than this share must pass the GEH and flow band tests
    low_flow: float = Field(700.0, gt=0)
    low_flow_tolerance: float = Field(100.0, gt=0)
    middle_flow_tolerance: float = Field(0.15, gt=0)
    high_flow: float = Field(2700.0, gt=0)
    high_flow_tolerance: float = Field(400.0, gt=0)
    screenline_tolerance: float = Field(0.05, gt=0)
    sqv: float = Field(0.80, ge=0, le=1)
    sqv_good: float = Field(0.85, ge=0, le=1)
    coincidence_ratio: float = Field(0.70, ge=0, le=1)
