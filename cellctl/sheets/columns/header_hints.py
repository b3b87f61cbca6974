"""What a column is about, by the words in its header, where it has no role."""

import re

from cellctl.sheets.columns.measures import phrase

# Alone, each of these holds a code. "Tool outputs" does not.
_THING = (
    "(?:tool|tooling|mou?ld|die|fixture|werkzeug|outil|moule|molde|stampo|order|auftrag|line|row|cell|year|month"
    "|week|period|sequence|seq|operations?|op|step|material|item|part|machine|work|cent(?:er|re))"
)
# The first that fits counts. * stands for any letters, since many languages join their words.
_TOPICS = {
    "money": "*price*|cost|costs|costing|*preis*|*kosten*|*stundensatz|prix|cout|precio|cost[eo]|prezzo|preco"
    "|custo|prijs|cena|koszt|цена|*价*|*価*|[$€£¥]|eur|usd|gbp|chf|margin|revenue|wages?|amount|overhead"
    "|burden|^value$|unit value|spend|profit|tariff|peinh|(?:hour|labou?r|shop|machine) rate"
    "|(?:stock|inventory|sales|order) value|currency",
    "fixed": "fixed (?:time|duration)",
    "teardown": "tear ?down|clean ?up|cleaning|abrust*|time stop|demontage",
    "cavities": "cavit*|cav|*kavitat*|nest*|*fach*|nutzen|(?<!set )ups?|impressions?|empreintes?"
    "|cavidad*|impront*|lanes|spindles"
    "|(?:pieces|parts|pcs|qty|teile|stuck) per (?:cycle|stroke|shot|hit|sheet|load|fixture|rack)",
    "stock": "stock|inventory|on hand|wip|*bestand*|*lager*|reorder|kanban|giacenza|existencias|^m(?:in|ax)$",
    "demand": "*demand*|*bedarf*|*behov|absatz|forecast|spares?|sales|backlog|w ?\\d+"
    "|(?:wk|cw|kw|week) ?\\d+",
    "least run": "moq|eoq|min(?:imum)? (?:lot|run|order|batch|qty|quantity)|mindest*"
    "|order (?:qty|quantity|multiple)|max(?:imum)? (?:lot|order)|(?:from|to) lot size|losvn|losbs"
    "|send ahead|minwe",
    "pack": "pack*|box|carton|container|pallet|tote|bin|snp|vpe|*verpackung*|*behalter*|*palette*|colis*|caja"
    "|rack|embal*|imball*",
    "lot": "lot|lots|lotsize|batch|batchsize|los|losgro*|*chargen*|charge size|seriegrootte|lote|lotto"
    "|partia|партия|批量|ロット*",
    "wait": "wait*|queue*|lead|cool*|cur(?:e|ing)|dry*|*warte*|*liege*|*durchlauf*|attente|delai|espera"
    "|attesa|zw(?:nor|min)|zl(?:max|pro)|ztmin|shelf life",
    "worked out": "takt|load %|% load|loading %|workload|utili[sz]ation|auslastung"
    "|total (?:time|hours|min)|^total$|(?:setups|changeovers) per|cpk|ppm|mtbf|mttr|capacity per"
    "|capacity (?:pcs|pieces|parts) per|hours (?:needed|required)",
    "efficiency": "oee|eff|efficien*|availab*|uptime|performance|*grad|*effizienz|trs|rendement|efficac*"
    "|downtime|eficien*|rendim*",
    "handling": "handling|load|unload*|loading|nebenzeit",
    "people": "labou?r|operators?|crew|persons?|people|workers?|men|manning|staff|headcount|*personal*"
    "|*personen*|*mitarbeiter*|*bediener*|werker|main d oeuvre|operateurs?|mano de obra|operarios?"
    "|operatori|manodopera|vgw03|anzma",
    "property": "*weight|mass|*gewicht*|poids|peso|waga|masa|вес|重量|kg|g|lbs?|mm|cm|inch*|length|width"
    "|height|thick*|gauge|diam*|dia|area|*lange|*breite|*hohe|*dicke|durchmesser|longueur|largeur"
    "|epaisseur|largo|ancho|espesor|spessore|temp|temperatur*|pressure|tonnage|tons?|force|power|kwh?"
    "|energy|rpm|feed|colou?r|farbe|ral|grade|toleran*|density|date|*datum|fecha|created|modified"
    "|updated|changed|valid from|datu[vb]|a[ne]dat|prio*|rank|abc|level|stufe|description|*text"
    "|*bezeichnung|designation|descri*|name|notes?|remarks?|comments?|*bemerkung*|phone|based on"
    "|time mode batch|work orders|accumulated|surface|[cm]?m[23]|tool life|working (?:days|hours)"
    "|(?:hours|days) per (?:shift|week|year)|shifts|schichten",
    "scale": "per|qty|quantit*|cantidad|*menge|*anzahl|number of|no of|# of|nombre|nb|count|*factor|*faktor"
    "|multipl*|divis*|bas[ei]s?|time|*zeit|temps|tiempo|tempo|capacit*|machines|splits?|passes|scrap|vgw0\\d",
    "state": "status|state|*aktiv|active|actif|activo|attivo|is default|valid|loekz|*losch*|delet*|obsolete"
    "|inactive|blocked|archived|disabled|gesperrt",
    "version": "version|alternat*|alt|*variant*|plnal|plnnr|group counter|*gruppenzahler|routing|arbeitsplan"
    "|plant|werks?|site",
    "code": "no|nr|n|num|numero|*nummer|number|#|id|idx|index|key|cod[eio]*|kod|ref|referen*|rev"
    "|revision|issue|ecn|drawing|dwg|zeichnung*|program*|customer|client*|kunde*|supplier|vendor"
    "|lieferant*|pos|position|posnr|ean|gtin|upc|barcode|sku|group|*gruppe|type|class|category"
    "|dep(?:ar)?t*|location|building|planner|buyer|owner|account|sort|mandt|pln(?:kn|ty|fl)|aplfl|zaehl"
    "|arbid|steus|aennr|lar0\\d|stl(?:nr|kn|al|an)"
    f"|^{_THING}(?: {_THING}| per)?(?: {_THING})?$",
}
_PATTERNS = {
    topic: re.compile(rf"(?<!\S)(?:{listed.replace('*', '[^ ]*')})(?!\S)")
    for topic, listed in _TOPICS.items()
}


def topic_of(header: str) -> str:
    """Empty if nothing is known of it."""
    said = phrase(header)
    return next((topic for topic, pattern in _PATTERNS.items() if pattern.search(said)), "")
