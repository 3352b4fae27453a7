"""The usual headers of planning sheets, and the role that each gives its column."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from instances.formats.table.units import pieces_in, unit_in_title, unit_named, without_pieces

REQUIRED = ("job", "operation", "machine", "time")
NAMED = ("job", "operation", "machine", "worker")  # these may have a second column, ROLE_name
DATA_FIELDS = {
    "due": "due",
    "weight": "weights",
    "machine_rate": "machine_rates",
    "wage": "wages",
    "defect_rate": "defect_rates",
}
TIMING = ("release", "setup", "family", "quantity")
_LENGTHS = ("time", "due", "release", "setup")  # these may have a second column, ROLE_unit
ROLES = (
    *REQUIRED,
    "worker",
    "sequence",
    "part",  # of a job, which is made by itself. Only the user gives a column this role
    *(f"{role}_unit" for role in _LENGTHS),
    *DATA_FIELDS,
    *TIMING,
    *(f"{role}_name" for role in NAMED),
)


class Rank(IntEnum):
    """Of two columns that could have a role, the one with the lower rank gets it."""

    OURS = 0
    USUAL = 1
    POSSIBLE = 2


class Form(IntEnum):
    """What a header says of its cells: `Job ID`, `Job no`, `Job` or `Job name`."""

    ID = 0
    NUMBER = 1
    BARE = 2
    NAME = 3


class Meaning(NamedTuple):
    """What a header stands for. `stem` is the word of the vocabulary that it was recognised by."""

    role: str
    rank: Rank
    form: Form
    stem: str


_OURS = {
    "job": "job order",
    "operation": "operation op step task",
    "machine": "machine",
    "worker": "worker operator",
    "time": "time duration processingtime basictime",
    "due": "due duedate duetime deadline",
    "weight": "weight jobweight",
    "machine_rate": "machinerate machinecost",
    "wage": "wage workerrate",
    "defect_rate": "defectrate",
    "release": "releasedate releasetime",
    "setup": "setuptime setupduration",
    "family": "setupfamily",
    "quantity": "quantity qty",
}
_USUAL = {
    "job": """workorder wo productionorder prodorder manufacturingorder mo shoporder joborder auftrag fertigungsauftrag
        aufnr ordre ordredefabrication of commande orden ordendetrabajo ordendeproduccion ordendefabricacion pedido
        trabajo ordine commessa ordem ordemdeproducao opdracht werkorder zlecenie заказ работа 工单 订单 工件 作业
        ジョブ オーダー 製造指図 注文 작업지시 주문""",
    "operation": """oper opr operationactivity routingstep processstep vorgang arbeitsgang arbeitsschritt schritt ag avo
        vornr etape tache operacion paso tarea operazione fase operacao etapa bewerking operacja операция
        工序 工程 공정""",
    "machine": """workcenter workcentre workctr wc workstation equipment maschine arbeitsplatz arbpl anlage poste
        postedecharge postedetravail maquina centrodetrabajo puestodetrabajo macchina centrodilavoro centrodetrabalho
        werkplek maszyna stanowisko станок оборудование рабочийцентр машина 机器 设备 工作中心 機械 設備 기계 설비""",
    "worker": """employee staff person personnel technician machinist assignee assignedto mitarbeiter werker bediener
        arbeiter personal operateur ouvrier employe operario operador trabajador empleado operatore operaio funcionario
        medewerker pracownik рабочий работник оператор исполнитель сотрудник 工人 员工 操作员 作業者 担当者 작업자""",
    "time": """runtime processtime proctime operationtime optime machinetime machiningtime processingduration worktime
        operationduration taskduration tasktime productiontime dauer zeit bearbeitungszeit bearbeitungsdauer laufzeit
        vorgabezeit maschinenzeit duree temps tempsoperatoire tempsdusinage duracion tiempo tiempodeproceso durata tempo
        duracao duur tijd bewerkingstijd czas время длительность времяобработки 时间 工时 加工时间 時間 加工時間
        作業時間 所要時間 시간 가공시간 작업시간""",
    "sequence": """sequence seq opseq operseq operationseq opsequence operationsequence routingsequence stepsequence
        operationorder oporder steporder taskorder reihenfolge folge arbeitsfolge sequenz secuencia sequenza sequencia
        volgorde kolejnosc порядок последовательность 顺序 順序 工順 순서""",
    "time_unit": "timeunit durationunit runtimeunit processingtimeunit unitoftime timeuom zeiteinheit unitedetemps",
    "due_unit": "dueunit duedateunit",
    "due": """dueby deliverydate termin liefertermin fallig falligkeit echeance delai fechadeentrega plazo scadenza
        prazo срок 交期 交货期 納期 납기""",
    "weight": "tardinessweight priorityweight gewichtung",
    "machine_rate": "maschinenstundensatz",
    "wage": "laborrate labourrate lohn",
    "defect_rate": "ausschussquote",
    "release": """release jobrelease orderrelease jobreleasedate jobreleasetime orderreleasedate releasedat
        readytime readydate readyat arrival arrivaltime arrivaldate earlieststart earlieststarttime
        earlieststartdate notbefore availablefrom availableat freigabe freigabetermin freigabezeit freigabedatum
        fruhesterstart fruhesterbeginn datededisponibilite debutauplustot fechadeliberacion liberacion rilascio 释放时间
        到达时间 着手可能日""",
    "release_unit": "releaseunit releasedateunit releasetimeunit",
    "setup": """setup changeovertime changeoverduration machinesetup machinesetuptime setupperlot setupperbatch
        setuptimeperlot setuptimeperbatch rustzeit ruestzeit rusten rustdauer umrustzeit reglage tempsdereglage
        tempsdepreparation preparacion tiempodepreparacion attrezzaggio tempodisetup tempodesetup omsteltijd insteltijd
        przezbrojenie наладка переналадка времяналадки 准备时间 换型时间 换模时间 段取 段取り 段取時間 段取り時間
        준비시간""",
    "setup_unit": "setupunit setuptimeunit",
    "family": """family setupgroup setupclass setuptype setupcode setupid setupkey changeoverfamily changeovergroup
        rustfamilie rustgruppe ruestfamilie ruestgruppe familie famille familia famiglia семейство""",
    "quantity": """orderquantity orderqty jobquantity jobqty lotsize batchsize lotquantity lotqty batchquantity batchqty
        pcs menge auftragsmenge stuckzahl stueckzahl losgrosse losgroesse anzahl quantite qte cantidad quantita
        quantidade aantal ilosc количество 数量 수량""",
}
_POSSIBLE = {
    "job": "part product item batch lot project teil artikel produkt piece produit pieza producto деталь изделие",
    "operation": "activity process stage description beschreibung bezeichnung kurztext designation descripcion",
    "machine": "resource station ressource recurso risorsa",
    "time": "cycletime run processing pt stuckzeit",
    "sequence": "position pos",
    "release": "ready",
    "setup": "changeover",
    "family": "productfamily partfamily jobfamily itemfamily produktfamilie teilefamilie",
    "time_unit": "unit uom unitofmeasure einheit unite unidad unita 单位 単位",
}
_DESCRIPTIONS = ("description", "beschreibung", "bezeichnung", "kurztext", "designation", "descripcion")
_QUALIFIERS = re.compile(r"^(?:eligible|allowed|qualified|possible|candidate|assigned|standard|std|planned|estimated)")
_ENDINGS = {
    Form.ID: "id ids code key 编号 代码 コード",
    Form.NUMBER: "no nr num number numbers index nummer snummer snr numero n 号 番号 번호",
    Form.NAME: """name names description desc text shorttext sname bezeichnung sbezeichnung beschreibung stext
        名称 名 명""",
}
_BEGINNINGS = {
    Form.ID: "id code codigo codice код",
    Form.NUMBER: "n no nr nde node numero numerode номер",
    Form.NAME: "nom nomde nombre nombrede nome",
}


def _letters(text: str) -> str:
    """The letters alone, in lower case and without accents."""
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", text.replace("№", " no")).casefold()))


_STEMS = {
    _letters(stem): (role, rank)
    for rank, vocabulary in zip(Rank, (_OURS, _USUAL, _POSSIBLE), strict=True)
    for role, stems in vocabulary.items()
    for stem in stems.split()
}


def without_brackets(title: str) -> str:
    """A header without its remarks in brackets, such as a unit."""
    return re.sub(r"\(.*\)|\[.*\]", "", title).strip()


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning | None:
    """What a header such as `Job ID`, `eligible_machines` or `Dauer (min)` stands for, if it is known."""
    bare = without_brackets(title).replace("#", " no")
    word = _letters(bare)
    if meaning := _lookup(word):
        return meaning
    if meaning := _lookup(_QUALIFIERS.sub("", word)):
        return meaning._replace(rank=max(meaning.rank, Rank.USUAL))
    if unit_in_title(bare) and (meaning := _before_unit(bare)):
        return meaning
    if pieces_in(bare):
        meaning = meaning_of(without_pieces(bare))
        return meaning._replace(rank=Rank.POSSIBLE) if meaning and meaning.role == "time" else None
    return _lookup(re.sub("[^a-z]", "", bare.lower()))  # a header in two scripts


def _lookup(word: str) -> Meaning | None:
    readings = [(word, Form.BARE), (word.removesuffix("s"), Form.BARE)]
    for form, endings in _ENDINGS.items():
        readings += [(word.removesuffix(_letters(ending)), form) for ending in endings.split()]
    for form, beginnings in _BEGINNINGS.items():
        readings += [(word.removeprefix(beginning), form) for beginning in beginnings.split()]
    for stem, form in readings:
        if stem in _STEMS:
            role, rank = _STEMS[stem]
            if form != Form.BARE and role in ("release", "setup", "quantity"):  # `Release no` is no amount
                return None
            return Meaning(role, rank, Form.NAME if stem in _DESCRIPTIONS else form, stem)
    stem = re.sub("(?:min|minutes|h)$", "", word)
    if stem in _STEMS and _STEMS[stem][0] in _LENGTHS:
        return Meaning(*_STEMS[stem], Form.BARE, stem)
    return None


def _before_unit(title: str) -> Meaning | None:
    """The meaning of a header that has a unit among its words, as `duration_in_hours` and `Machine hours` do."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    others = [word for word in words if not unit_named(word) and word.lower() not in ("in", "en", "per")]
    word = _letters("".join(others))
    word = _QUALIFIERS.sub("", word)
    if word in ("", "machine", "process", "operation", "op", "work"):
        return Meaning("time", Rank.POSSIBLE, Form.BARE, word)
    meaning = _lookup(word)
    if meaning and meaning.role in (*_LENGTHS, *DATA_FIELDS):
        return meaning._replace(rank=max(meaning.rank, Rank.USUAL))
    return None
