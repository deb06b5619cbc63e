import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from hhlib.dashboards.household import HouseholdPanel
from hhlib.dashboards.vaccination import VaccinationPanel


def domains(panel):
    return [
        part["spec"]["layer"][-1]["encoding"]["x"]["scale"]["domain"]
        for part in panel.chart.spec["vconcat"]
    ]


def test_axes_stay_put_while_sliders_move(trial_fit):
    panel = VaccinationPanel(trial_fit)
    assert panel.widget
    before, answer = domains(panel), panel.answer.value
    panel.outside.value, panel.at_home.value, panel.coverage.value = 2, 3, 0.5
    assert domains(panel) == before
    assert panel.answer.value != answer


def test_a_family_has_from_two_to_eight_members():
    panel = HouseholdPanel()
    assert panel.widget
    for _ in range(5):
        panel.controls[2].click()
    assert len(panel.family()) == 8
    assert "at most 8" in panel.error.value
    for _ in range(7):
        panel.members.children[0].children[2].click()
    assert "at least two" in panel.error.value
    assert "Over a season" in panel.answer.value


@pytest.mark.parametrize("front_end", [True, False])
def test_a_notebook_has_controls_only_where_someone_can_move_them(front_end):
    code = "import hhlib; display(hhlib.dashboards.PolicyPanel())"
    manager, shown = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[])), set()
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(300)
        client.execute_interactive(
            code,
            allow_stdin=front_end,
            stdin_hook=print,
            timeout=600,
            output_hook=lambda m: shown.update(
                m["content"]["data"] if m["msg_type"] == "display_data" else ()
            ),
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert ("application/vnd.jupyter.widget-view+json" in shown) == front_end
    assert ("image/svg+xml" in shown) != front_end
