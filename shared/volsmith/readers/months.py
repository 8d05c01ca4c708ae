"""Month names, in the languages in which a browser may write a download's date."""

import functools
import unicodedata

# Beginnings of the names, without accents. The longest that fits a word decides.
_STEMS = (
    "jan jaan ene gen sty led tammi oca ian sijec saus янв січ яну јан ιαν ינו يناير जनवरी มกรา",
    "feb fev veeb lut uno helmi sub velj vasar фев феб лют φεβ פבר فبراير फर กุมภา",
    "mar mrz mrt maa maer brez ozu kovo mac мар бер μαρ מרץ مارس मार มีนา",
    "apr abr avr kwi dub huhti nis trav balan апр кві απρ אפר ابريل अप เมษา",
    "may mai mag mei maj kvet touko svib geguz мая май мај тра μαι מאי مايو मई พฤษภา",
    "jun juin juun giu cze cerv kesa haz iun lipnj birz июн чер юни јун ιουν יוני يونيو जून มิถุนา",
    "jul juil juul lug lip cervenc cervenec heina tem iul srpnj liep июл лип юли јул ιουλ יולי "
    "يوليو जुल กรกฎา",
    "aug avg ago aou agu ogo sie srp elo kolov rugp авг сер αυγ אוג اغسطس अग สิงหา",
    "sep set sze wrz zar syys eyl ruj rugs сен вер сеп σεπ ספט سبتمبر सित กันยา",
    "oct okt out ott paz rij loka eki spal окт жов οκτ אוק اكتوبر अक ตุลา",
    "nov lis marras kas noi stud lapkr ноя лис ное нов νοε נוב نوفمبر नव พฤศจิกา",
    "dec dez dic des dets gru pro joulu ara dis дек дец гру δεκ דצמ ديسمبر दिस ธันวา",
)
# Weekdays that begin like a month: Tuesday in French, Spanish, Italian and Romanian, and so on.
_WEEKDAYS = {"mardi", "martes", "martedi", "marti", "maandag", "maanantai", "pazar", "pazartesi"}


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.casefold().replace("ı", "i"))
    return "".join(
        letter for letter in letters if letter.isalpha() or unicodedata.category(letter) == "Mc"
    )


@functools.cache
def _months() -> dict[str, int]:
    return {_plain(stem): i for i, stems in enumerate(_STEMS, 1) for stem in stems.split()}


@functools.lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    word = _plain(word).removeprefix("ב")  # Hebrew joins "in" to the name.
    if word in _WEEKDAYS:
        return None
    stems = (word[:length] for length in range(min(len(word), 9), 1, -1))
    return next((_months()[stem] for stem in stems if stem in _months()), None)
