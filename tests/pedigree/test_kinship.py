"""Kinship and components: coefficients from paper, exact gene dropping, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import survglm as sg
from survglm._models.pedigree.components import Components, read_components
from survglm._models.pedigree.kinship import Pedigree
from survglm.errors import ArgumentError, DataError, DataWarning, TooLargeError

NUCLEAR = [[1, 0, 0.5, 0.5], [0, 1, 0.5, 0.5], [0.5, 0.5, 1, 0.5], [0.5, 0.5, 0.5, 1]]


def table(text, **more):
    """Read "child:father,mother" entries; a bare id is a founder."""
    rows = [[*entry.replace(":", ",").split(","), "", ""][:3] for entry in text.split()]
    return pd.DataFrame(rows, columns=["id", "father", "mother"]).assign(**more)


def read(frame, **options):
    twins = "twins" if "twins" in frame else None
    return Pedigree.read(frame, "id", "father", "mother", twins, **options)


def matrix(frame):
    return read(frame).relationship(np.arange(len(frame)))


CLAN = table(
    "A B C D a:A,B b:A,B half:A,C c:C0,D d:C0,D lone:,B x:a,c y:d,b z:E,b "
    "cousins:x,z siblings:a,b again:a,b twice:siblings,again"
).iloc[::-1]


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("A", "B", 0),
        ("A", "a", 1 / 2),
        ("a", "b", 1 / 2),
        ("a", "half", 1 / 4),
        ("a", "lone", 1 / 4),
        ("lone", "lone", 1),
        ("c", "d", 1 / 2),  # Their father has no row.
        ("A", "x", 1 / 4),
        ("b", "x", 1 / 4),
        ("half", "x", 1 / 8),
        ("x", "z", 1 / 8),
        ("x", "y", 1 / 4),  # Double first cousins.
        ("cousins", "cousins", 1 + 1 / 16),
        ("siblings", "siblings", 1 + 1 / 4),
        ("siblings", "again", 3 / 4),
        ("twice", "twice", 1 + 3 / 8),
    ],
)
def test_coefficients_on_paper(one, other, expected):
    pedigree = read(CLAN)
    assert pedigree.relationship(pedigree.rows_of([one, other]))[0, 1] == expected


def test_counts():
    pedigree = read(table("A B a:A,B b:X,Y c:X,Z alone"))
    assert (pedigree.n_people, pedigree.n_founders, pedigree.n_absent) == (6, 3, 3)
    assert pedigree.family.tolist() == [0, 0, 0, 1, 1, 2]
    with pytest.raises(DataError, match="has the id 'X', 7"):
        pedigree.rows_of(["a", "X", 7])


def test_children_of_identical_triplets_are_genetically_half_siblings():
    frame = table("a:F,M b:F,M c:F,M d:F,M x:a,U y:b,V", twins=[7, 7, 7, 0, np.nan, 0])
    found = matrix(frame)
    assert_array_equal(found[0], [1, 1, 1, 0.5, 0.5, 0.5])
    assert_array_equal(found[4], [0.5, 0.5, 0.5, 0.25, 1, 0.25])


def dropped(parents, copies):
    """Twice the chance that two random alleles are one, over every way of inheriting them."""
    ways, genes, meioses = np.arange(4 ** len(parents)), [], 0
    for person, couple in enumerate(parents):
        own = []
        for side, parent in enumerate(couple):
            new = np.full(len(ways), 2 * person + side)
            own.append(new if parent < 0 else np.choose(ways >> meioses & 1, genes[parent]))
            meioses += 1
        genes.append(own if copies[person] == person else genes[copies[person]])
    genes = np.array(genes)
    return 2 * (genes[:, None, :, None] == genes[None, :, None, :]).mean(axis=(2, 3, 4))


@st.composite
def small_pedigrees(draw):
    """Even people are men, and anyone may be the twin of the one two places before."""
    parents, copies = [], []
    for person in range(draw(st.integers(1, 7))):
        twin = person > 1 and draw(st.integers(0, 4)) == 4
        copies.append(copies[person - 2] if twin else person)
        choices = ([*reversed(range(side, person, 2)), -1] for side in (0, 1))
        parents.append(parents[person - 2] if twin else [draw(st.sampled_from(c)) for c in choices])
    return np.array(parents), np.array(copies)


@given(st.lists(small_pedigrees(), min_size=1, max_size=3), st.integers(0, 99))
def test_kinship_is_that_of_exact_gene_dropping(pedigrees, seed):
    parts, total = [], sum(len(copies) for _, copies in pedigrees)
    expected, start = np.zeros((total, total)), 0
    for parents, copies in pedigrees:
        stop = start + len(copies)
        expected[start:stop, start:stop] = dropped(parents, copies)
        father, mother = np.where(parents < 0, 0, parents + start + 1).T
        twins = np.where(np.bincount(copies)[copies] > 1, copies + start + 1, 0)
        columns = {"father": father, "mother": mother, "twins": twins}
        parts.append(pd.DataFrame({"id": np.arange(start, stop) + 1, **columns}))
        start = stop
    random = np.random.default_rng(seed)
    frame = pd.concat(parts).iloc[random.permutation(total)]
    rows = random.permutation(total)[: random.integers(1, total + 1)]
    found = np.zeros((len(rows), len(rows)))
    for members, matrices in read_components(frame, read(frame), "genetic", rows):
        found[np.ix_(members, members)] = matrices[0]
    people = frame["id"].to_numpy()[rows] - 1
    assert_array_equal(found, expected[np.ix_(people, people)])


@pytest.mark.parametrize(
    "ids",
    [
        [1, 2, 3, 4],
        [1.0, 2.0, 3.0, 4.0],
        list("1234"),
        pd.Categorical([1, 2, 3, 4]),
        [1, "2", 3, 4],
    ],
)
@pytest.mark.parametrize(
    "father",
    [
        [0, 0, 1, 1],
        [np.nan, 0, 1, 1],
        ["0", "", "1", " 1"],
        ["nan", "0.0", "1.0", "1.0"],
        [None, "NA", 1, "1"],
        pd.array([None, 0, 1, 1], dtype="Int64"),
        pd.array([None, ".", "1", "1"], dtype="string"),
        pd.Categorical([None, "0", "1", "1"]),
    ],
)
def test_ids_match_whatever_their_types(ids, father):
    frame = pd.DataFrame({"id": ids, "father": father, "mother": ["", None, "2", "2"]})
    assert_array_equal(matrix(frame), NUCLEAR)
    assert read(frame).rows_of([4, "3", 2.0]).tolist() == [3, 2, 1]


def test_zeros_in_text_matter_unless_a_column_has_lost_them():
    assert_array_equal(matrix(table("1.1 1.10 01:1.1,1.10 1:1.1,1.10")), NUCLEAR)
    assert_array_equal(matrix(table("001 002 003:,002 004:,002", father=[0, 0, 1, 1])), NUCLEAR)


def test_long_ids_are_exact_or_refused():
    big = 2**60
    frame = pd.DataFrame({"id": big + np.arange(4), "father": [0, 0, big, big]})
    frame["mother"] = ["", "", str(big + 1), str(big + 1)]
    assert_array_equal(matrix(frame), NUCLEAR)
    with pytest.raises(DataError, match="'father' are floating-point numbers too large"):
        read(frame.astype({"father": float}))


def test_someone_may_have_the_id_0_unless_a_parent_is_0():
    assert_array_equal(matrix(table("1 2 0:1,2 3:1,2")), NUCLEAR)
    with pytest.raises(DataError, match="Someone has the id 0"):
        read(table("0 1 2:0,1"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table("kid:a,M a:b,M b:F,c c:a,N"), "a is their own ancestor.*: a -> b -> c -> a"),
        (table("a:a,M"), "a -> a"),
        (table("1 2 3:1,2 1 2"), "repeated in 'id': 1, 2. If ids are unique only within families"),
        (table("a b c", id=["a", None, " "]), "missing in row 1, row 2"),
        (table("a:P,P"), r"P \(father of a, mother of a\)"),
        (table("P a:P,M b:F,P"), r"P \(father of a, mother of b\)"),
        (table("a:-9,-9"), "Write an unknown parent as 0"),
        (table("a:F,M b:F,N", twins="t"), "a, b are identical twins .* different parents"),
        (table("a b c d e f", twins=True), "are more than 5"),
        (table("a b x:a,M y:F,b", twins=[1, 1, 0, 0]), "one is a father and another a mother"),
    ],
)
def test_what_cannot_be_a_pedigree_is_named(frame, message):
    with pytest.raises(DataError, match=message):
        read(frame)


def test_likely_codes_are_doubted():
    with pytest.warns(DataWarning, match=r"-9 \(6 children, 6 partners\)"):
        read(table(" ".join(f"c{i}:-9,m{i}" for i in range(6))))
    with pytest.warns(DataWarning, match=r"F \(26 children, 1 partner\)"):
        read(table(" ".join(f"c{i}:F,M" for i in range(26))))
    with pytest.warns(DataWarning, match="not taken as identical twins: a, b"):
        read(table("a:F,M b:F,M", twins=["b", "a"]))


def test_parents_who_all_lack_a_row_are_doubted_unless_the_rows_are_sibships():
    children = " ".join(f"c{i}:f{i},m{i}" for i in range(20))
    assert read(table(children)).n_absent == 40
    with pytest.warns(DataWarning, match="None of the parents named in 'father' has a row"):
        read(table(children + "".join(f" m{i}" for i in range(20))))
    with pytest.warns(DataWarning, match="named in 'father', 'mother' has a row"):
        read(table(children + "".join(f" F{i} M{i}" for i in range(20))))


def test_an_unknown_mother_is_not_a_shared_one():
    frame = table("a:F,M b:G,M c:0,0 d:0,0", twins=0)
    found = Components.read(frame, read(frame), ["mother", "twins"]).matrices(np.arange(4))
    assert_array_equal(found, [np.equal.outer([0, 0, 1, 2], [0, 0, 1, 2]), np.eye(4)])


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("varlist", "the columns id=, father= and mother="),
        ("dadid", "called father="),
        ("subset", "Keep every row"),
        ("relation", "twins="),
    ],
)
def test_keywords_of_coxme_and_kinship2_are_translated(keyword, advice):
    with pytest.raises(ArgumentError, match=advice):
        sg.pedigree_frailty("Surv(t, e) ~ 1", CLAN, **{keyword: "x"})


def test_episodes_are_one_person_if_they_agree():
    frame = table("a:F,M b:F,M a:F,M", home=[None, 1, None], moved=[1, 1, 2])
    pedigree = read(frame, episodes=True)
    assert pedigree.person.tolist() == [0, 1, 0]
    found = Components.read(frame, pedigree, ["genetic", "home"]).matrices(np.arange(3))
    assert_array_equal(found[:, 0], [[1, 0.5, 1], [1, 0, 1]])
    with pytest.raises(DataError, match="differ in 'moved': a"):
        Components.read(frame, pedigree, "moved")
    with pytest.raises(DataError, match="differ in 'mother': a"):
        read(table("a:F,M a:F,N"), episodes=True)


def test_components_and_the_families_that_they_join():
    frame = table(
        "a:F,M b:F,M c:,M d:,M lodger t u v",
        home=["h", None, "", "", "h", None, None, None],
        twins=[0, 0, 0, 0, 0, 1, 1, 0],
    )
    pedigree, names = read(frame), ["family", "sibship", "home"]
    first, twins, alone = read_components(frame, pedigree, names, np.arange(8))
    assert [f.members.tolist() for f in (first, twins, alone)] == [[0, 1, 2, 3, 4], [5, 6], [7]]
    groups = [[0, 0, 0, 0, 1], [0, 0, 1, 2, 3], [0, 1, 2, 3, 0]]
    assert_array_equal(first.matrices, [np.equal.outer(g, g) for g in groups])
    assert_array_equal(twins.matrices[:, 0, 1], [1, 1, 0])
    assert Components.read(frame, pedigree, "genetic").family.tolist() == [0, 0, 0, 0, 1, 2, 2, 3]


def test_a_column_called_family_is_not_taken_for_the_component():
    frame = table("a:F,M b:F,M c", family=[5, 5, 6])
    Components.read(frame, read(frame), "family")
    with pytest.warns(DataWarning, match="The column of that name groups people differently"):
        found = Components.read(frame.assign(family=5), read(frame), "family")
    assert found.family.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("components", "error", "message"),
    [
        ([], ArgumentError, "one or more"),
        (np.eye(2), ArgumentError, "no matrix is needed"),
        ([np.eye(2), "family"], ArgumentError, "no matrix is needed"),
        (["genetic", "genetic"], ArgumentError, "twice"),
        ("genetics", DataError, "Did you mean 'genetic'"),
    ],
)
def test_bad_components(components, error, message):
    with pytest.raises(error, match=message):
        Components.read(CLAN, read(CLAN), components)


def line(length):
    """Fathers and sons, the youngest first."""
    ids = np.arange(length, 0, -1)
    return pd.DataFrame({"id": ids, "father": ids - 1, "mother": 0})


def test_a_family_deeper_than_the_stack():
    frame = line(1500)
    (family,) = read_components(frame, read(frame), "genetic", np.arange(1000))
    assert_array_equal(family.matrices[0, 0], 0.5 ** np.arange(1000))


def test_limits():
    frame = line(6001)
    pedigree = read(frame)
    with pytest.raises(TooLargeError, match="2,001 people with follow-up, and the limit is 2,000"):
        read_components(frame, pedigree, "genetic", np.arange(2001))
    with pytest.raises(TooLargeError, match="6,001 people with their ancestors"):
        read_components(frame, pedigree, "genetic", np.arange(2))
    frame = frame.assign(father=0, town=1)
    with pytest.raises(TooLargeError, match="6,001 pedigrees joined by 'town'"):
        read_components(frame, read(frame), ["genetic", "town"], np.arange(6001))
