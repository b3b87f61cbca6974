"""The headers that are known, by role. Letter case, accents and punctuation don't matter.

A new role needs its headers here and a reader. `header_hints.py` has the columns that are not read, and
`erps.py` the headers that mean something in one system only.
"""

from dataclasses import dataclass

_ID = "|{0} number|{0} no|{0} nr|{0} num|{0} #|{0} id|{0} code"


def _named(*nouns: str) -> str:
    """Numbers and codes come before names, which are often descriptions."""
    return "|".join([*(noun + _ID.format(noun) for noun in nouns), *(f"{noun} name" for noun in nouns)])


def _coded(*nouns: str) -> str:
    forms = ("code {}", "codigo {}", "codigo de {}", "codice {}", "cod {}", "n {}", "nr {}", "{}")
    return "|".join(form.format(noun) for form in forms for noun in nouns)


@dataclass(frozen=True)
class Role:
    meaning: str
    usual: str = ""
    """Its headers, the most usual first."""
    other: str = ""
    """Those that count only where the sheet has no usual one."""
    unit: str = ""
    """An example, if the column needs one."""
    numeric: bool = False


_MACHINE = Role(
    "machine",
    _named("machine", "work centre", "work center", "workcentre", "workcenter", "resource")
    + f"|{_named('workstation', 'work station', 'station', 'equipment')}|wc|work ctr|maschine|arbeitsplatz",
    "arbpl|machine center|machine centre|work cntr|anlage|ressource|arbeitsplatznr|poste de travail"
    "|poste de charge|centre de charge|máquina|puesto de trabajo|centro de trabajo|centro de trabalho"
    "|recurso|macchina|centro di lavoro|werkplek|maszyna|stanowisko|stroj|pracoviště|maskin|makine|станок"
    "|рабочий центр|设备|工作中心|設備|line|press|linie|ligne|línea|poste",
)
_SETUP = Role(
    "changeover to the step",
    "setup|set up|setup time|set up time|changeover|change over|changeover time|change over time"
    "|c per o|rüstzeit",
    "vgw01|rüsten|ruestzeit|umrüstzeit|tr|setup standard|mould change|mold change|die change"
    "|temps de réglage|réglage|temps de préparation|préparation|temps de changement|changement de série"
    "|preparación|tiempo de preparación|tiempo de cambio|tempo de preparação|tempo de setup|attrezzaggio"
    "|tempo di attrezzaggio|tempo attrezzaggio|tempo di setup|omsteltijd|insteltijd|przezbrojenie"
    "|czas przezbrojenia|tpz|seřízení|ställtid|наладка|переналадка|换模时间|准备时间|段取時間|段取り時間",
    unit="min",
)
ROUTING_ROLES = {
    "part": Role(
        "part",
        _named("part", "item", "product", "article", "sku")
        + f"|pn|p per n|parts|teil|teilenummer|artikel|artikelnummer|{_named('material')}",
        "matnr|materialnummer|materialnr|artikelnr|artikel nr|sachnummer|produkt"
        f"|{_coded('article', 'produit', 'artículo', 'producto', 'articolo', 'prodotto', 'produto')}"
        "|pièce|pieza|peça|référence|referencia|onderdeel|indeks|wyrób|część|díl|výrobek|parça|деталь"
        "|изделие|物料|物料编码|零件|产品|品番|品目|routing no|código|codice",
    ),
    "step": Role(
        "order of the steps",
        _named("step", "operation", "op", "oper", "sequence", "seq")
        + "|op seq|operation seq|operation sequence|routing step|activity|vorgang|arbeitsgang|schritt",
        "vornr|operation per activity|opr seq|opr|vorgangsnummer|arbeitsfolge|afo|étape|phase|operación"
        "|paso|fase|operazione|operação|bewerking|stap|operacja|operace|операция|工序|工程",
    ),
    "machine": _MACHINE,
    "time": Role(
        "time",
        "cycle time|cycletime|cycle|ct|c per t|run time|runtime|run|time|processing time|process time"
        "|machine time|operation time|op time|piece time|unit time|standard time|std time|duration"
        "|zykluszeit|stückzeit|bearbeitungszeit",
        "vgw02|maschinenzeit|stueckzeit|laufzeit|zeit|te|temps de cycle|temps unitaire|temps machine"
        "|temps d'exécution|temps|durée|tiempo de ciclo|tiempo ciclo|tiempo de máquina|tiempo de ejecución"
        "|tiempo|tempo ciclo|tempo di ciclo|tempo de ciclo|tempo macchina|tempo di lavorazione|tempo|ciclo"
        "|cyclustijd|bewerkingstijd|stuktijd|czas cyklu|czas jednostkowy|tj|čas cyklu|cykeltid"
        "|çevrim süresi|время цикла|штучное время|加工时间|周期|加工時間|サイクルタイム",
        unit="s",
    ),
    "rate": Role(
        "speed",
        "rate|run rate|production rate|speed|output|throughput",
        "stroke rate|hubzahl|ausbringung|cadence|cadencia|cadenza|wydajność",
        unit="/h",
    ),
    "setup": _SETUP,
    "demand": Role(
        "demand",
        "demand|demand rate|customer demand|requirement|required|volume|forecast|orders|bedarf",
        "demande|besoin|demanda|domanda|fabbisogno|vraag|behoefte|zapotrzebowanie|popyt|poptávka|behov"
        "|talep|потребность|需求|需求量|需要",
        unit="/week",
    ),
    "date": Role(
        "date of the demand",
        "due date|delivery date|requirement date|demand date|forecast date|need date|week starting"
        "|week commencing|week beginning|week ending|week start|week of|start date|from date|date"
        f"|{_named('week', 'calendar week')}|wk|cw|month|period",
        "bedarfstermin|bedarfsdatum|liefertermin|termin|datum|kw|kalenderwoche|woche|monat|semaine|mois|fecha"
        "|semana|mes|data|settimana|valid from",
    ),
    "alternative": Role(
        "other machines for the step",
        "|".join(
            f"{word} {noun}{plural}"
            for word in ("alternative", "alternate", "alt", "backup")
            for noun in ("machine", "work centre", "work center", "resource", "workstation")
            for plural in ("", "s")
        ),
        "alternative|alternatives|alternate|alt|ausweichmaschine|ausweicharbeitsplatz|alternativmaschine",
    ),
    "min_run": Role(
        "least run",
        "|".join(
            f"{word} {noun}{size}"
            for noun in ("run", "lot", "batch", "production", "order")
            for word in ("minimum", "min")
            for size in ("", " size", " qty", " quantity", " length")
        )
        + "|least run|moq",
        "mindestlosgröße|mindestlosgrösse|mindestlos|mindestmenge|bstmi|lot minimum|lote mínimo|lotto minimo",
        numeric=True,
    ),
    "pack": Role(
        "pieces in a container",
        "|".join(
            form.format(noun)
            for noun in ("container", "tote", "bin", "pack", "box", "carton")
            for form in ("{} qty", "{} quantity", "pieces per {}", "pcs per {}", "parts per {}", "qty per {}")
        )
        + "|pack size|container size|standard pack|std pack|snp|pack",
        "vpe|verpackungseinheit|verpackungsmenge|behältermenge|füllmenge|colisage|piezas por caja",
        numeric=True,
    ),
    "load": Role(
        "pieces that go in together",
        "pieces per load|pcs per load|parts per load|qty per load|load size|load qty|oven load|furnace load"
        "|oven capacity|furnace capacity|batch capacity",
        "ofencharge|teile pro charge",
        numeric=True,
    ),
    "wait": Role("rest before the step", "wait before|rest before|wait|wait time|waiting time", unit="h"),
    "wait_after": Role(
        "rest after the step",
        "wait after|rest after|rest time|cooling time|cooling|cure time|curing time|drying time|dry time",
        "liegezeit|abkühlzeit|trockenzeit|temps de séchage|tiempo de secado",
        unit="h",
    ),
    "batch": Role(
        "pieces that the time covers",
        "base quantity|base qty",
        "bmsch|basismenge|basis menge|bezugsmenge|basis quantity|basis qty|quantité de base|qté de base"
        "|cantidad base|cantidad básica|quantità base|quantità di base|quantidade base|quantidade básica"
        "|basishoeveelheid|ilość bazowa|ilość podstawowa|základní množství|baskvantitet|базовое количество"
        "|基本数量|基準数量",
        numeric=True,
    ),
    "cavities": Role(
        "pieces from one cycle",
        "pieces per cycle|parts per cycle|pcs per cycle|cavities",
        "cavity|cav|cavitation|no of cavities|number of cavities|# cavities|# of cavities|active cavities"
        "|mould cavities|mold cavities|tool cavities|impressions|parts per stroke|pieces per stroke"
        "|pcs per stroke|parts per shot|pieces per shot|pcs per shot|kavitäten|nester|fachzahl"
        "|teile pro hub|teile pro zyklus|empreintes|nombre d'empreintes|nb empreintes|cavidades|impronte"
        "|cavità|caviteiten|krotność|gniazda|гнёздность|穴数|模穴数|取り数|取数",
        numeric=True,
    ),
    "scrap": Role(
        "scrap",
        "scrap|scrap rate|scrap factor|reject|rejects|reject rate|ausschuss",
        "aufak|ausschussquote|rebut|taux de rebut|merma|desperdicio|scarto|scarti|refugo|uitval|braki|брак",
        unit="%",
    ),
    "yield": Role("yield", "yield|yield rate|first pass yield", "ausbeute", unit="%"),
    "component": Role(
        "components",
        _named("component", "child", "child part", "child item")
        + "|components|made from|made of|from|inputs|input|consumes|bom|assembled from",
        "idnrk|komponente|komponenten|composant|composants|componente|componentes|componenti",
    ),
    "assembly": Role(
        "assembly",
        _named("assembly", "parent", "parent part", "parent item") + "|used in|goes into|where used",
        "baugruppe|composé",
    ),
    "quantity": Role(
        "pieces of the component",
        "qty per|quantity per|qty per assembly|quantity per assembly|qty per parent|component qty"
        "|component quantity|usage|qty|quantity",
        "menge|anzahl|quantité|qté|cantidad|quantità|quantidade|aantal|ilość",
        numeric=True,
    ),
    "makes": Role("assemblies that those pieces make", "", "bmeng|bom quantity|bom qty", numeric=True),
    "family": Role(
        "family",
        "family|part family|product family|setup family|setup group|changeover family",
        "familie|rüstfamilie|rüstgruppe|famille|familia|famiglia",
    ),
    "holding_cost": Role("holding cost", "holding cost|carrying cost", numeric=True),
    "capacity": Role(
        "size of the buffer", "buffer|buffer capacity|buffer size|rack capacity|rack size", numeric=True
    ),
    "transport": Role(
        "transport", "transport|transport time|move time|transfer time", "ztnor|transportzeit", unit="min"
    ),
    # Whether these are already in the time is the user's to say, so only `--column` gives them.
    "efficiency": Role("efficiency, which slows the step", unit="%"),
    "handling": Role("added to the time", unit="s"),
    "teardown": Role("added to the setup", unit="min"),
}
CHANGEOVER_ROLES = {
    "machine": _MACHINE,
    "from": Role("from", "from|from part|from item|from product|from operation|previous|von"),
    "to": Role("to", "to|to part|to item|to product|to operation|next|nach"),
    "changeover": Role("changeover", f"{_SETUP.usual}|time|duration", _SETUP.other, unit="min"),
}
ROLES = ROUTING_ROLES | CHANGEOVER_ROLES
MEASURED = tuple(name for name, role in ROLES.items() if role.unit)
"""The roles whose columns have a unit."""
UNIT_ROLES = {f"{name}_unit": name for name in MEASURED}
"""For `--column`: a column that gives another's unit, row by row."""
