from cellctl.cell.load import parse_cell
from cellctl.cli.deploy import Platform, deploy
from cellctl.deploy.systemd import ports_given_out
from cellctl.site.template import site_text


def test_a_machine_keeps_its_metrics_port_while_others_come_and_go(tmp_path):
    def ports(machines, first="9700"):
        text = "format = 1\n" + "".join(
            f'machines.{name}.setup = "1 s"\n'
            f'parts.P{name} = {{ demand = "1/h", route = [{{ machine = "{name}", time = "1 s" }}] }}\n'
            for name in machines
        )
        (tmp_path / "cell.toml").write_text(text)
        (tmp_path / "site.toml").write_text(site_text(parse_cell(text), "mqtt", 1883))
        deploy(
            tmp_path / "cell.toml",
            tmp_path / "site.toml",
            tmp_path / "out",
            [Platform.SYSTEMD],
            metrics=first,
        )
        return ports_given_out(tmp_path / "out")

    assert ports("ABC") == {"A": 9700, "B": 9701, "C": 9702}
    assert ports("DBC") == {"D": 9703, "B": 9701, "C": 9702}
    assert ports("DBC", "9600") == {"D": 9600, "B": 9601, "C": 9602}
