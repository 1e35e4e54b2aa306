import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT


@pytest.fixture(scope="module")
def cluster():
    """With Ray's defaults filled in, as `ray up` would use it."""
    from ray.autoscaler._private.util import prepare_config

    return prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))


def test_rays_schema_accepts_it_and_would_catch_a_slip(cluster):
    from ray.autoscaler._private.util import validate_config

    validate_config(cluster)
    with pytest.raises(Exception, match="max_wrokers"):
        validate_config(cluster | {"max_wrokers": 1})


def test_spot_workers_scale_from_none_and_the_head_is_not_spot(cluster):
    head, worker = cluster["available_node_types"].values()
    assert "InstanceMarketOptions" not in head["node_config"]
    assert worker["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}
    assert worker["min_workers"] == 0 < worker["max_workers"]


def test_no_port_is_open_to_the_world(cluster):
    assert all(each["node_config"]["SecurityGroupIds"] for each in cluster["available_node_types"].values())
    assert "0.0.0.0" not in str(cluster)
    assert "::/0" not in str(cluster)


def test_nodes_install_the_checkout_with_a_ray_that_it_allows(cluster):
    assert cluster["file_mounts"] == {"~/raycal": "."}
    [install] = [command for command in cluster["worker_setup_commands"] if "~/raycal" in command]
    [pinned] = Requirement(install.split('"')[1]).specifier
    needed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    assert pinned.version in next(each for each in needed if each.name == "ray").specifier
