"""One correlation matrix, in the ways that papers and programs print it."""

import io

import numpy as np
import pytest

MATRIX = np.array([[1, 0.5, -0.3, 0.1], [0.5, 1, 0.4, 0.2], [-0.3, 0.4, 1, 0.6], [0.1, 0.2, 0.6, 1]])
NAMES = ["Worry", "Sleep", "Low mood", "Focus"]
# Each / starts a row.
PRINTED = {
    "dashes": ",Worry,Sleep,Low mood,Focus/Worry,—,,,/Sleep,.5,—,,/Low mood,-.3,.4,—,/Focus,.1,.2,.6,—",
    "empty diagonal": ",Worry,Sleep,Low mood,Focus/Worry,,,,/Sleep,.5,,,/Low mood,-.3,.4,,/Focus,.1,.2,.6,",
    "no first row or last column": ",Worry,Sleep,Low mood/Sleep,.5,,/Low mood,-.3,.4,/Focus,.1,.2,.6",
    "no last column": "Item,Worry,Sleep,Low mood/Worry/Sleep,.5/Low mood,-.3,.4/Focus,.1,.2,.6",
    "no first row": ",Worry,Sleep,Low mood,Focus/Sleep,.5/Low mood,-.3,.4/Focus,.1,.2,.6",
    "capitals and remarks": ",Worry,SLEEP,LOW MOOD,Remarks/Sleep,.5,,,new/Low mood,-.3,.4,,new/Focus,.1,.2,.6,old",
    "upper": ",Sleep,Low mood,Focus/Worry,.5,-.3,.1/Sleep,,.4,.2/Low mood,,,.6",
    "no row names": "Worry,Sleep,Low mood,Focus/-/.5*,-/-.3,.4,-/.1,.2,.6,-",
    "no row names or diagonal": "Worry,Sleep,Low mood,Focus/.5/-.3,.4/.1,.2,.6",
    "APA": "Table 2/Variable,M,SD,1,2,3,4/1. Worry,3.1,0.9,—/2. Sleep,2.2,1.0,.50**,—/3. Low mood,4,1,−.30*,.40**,—"
    "/4. Focus,3,2,.10,.20†,.60***,—/Note. N = 200. * p < .05.",
    "intervals": 'Variable,M,1,2,3/1. Worry,3.1/2. Sleep,2.2,.50**/,,"[.4, .6]"/3. Low mood,4,-.30*,.40**'
    '/,,"[-.4, -.2]","[.3, .5]"/4. Focus,3,.10,.20,.60**',
    "reliabilities, means below": ",,(1),(2),(3),(4)/1,Worry,(.81)/2,Sleep,.5,(.9)/3,Low mood,-.3,.4,(.77)"
    "/4,Focus,.1,.2,.6,(.8)/,Mean,3,4,2,3/,SD,1,1,.9,.8",
    "numbered columns alone": "Scale,1,2,3,4/Worry,1/Sleep,.5,1/Low mood,-.3,.4,1/Focus,.1,.2,.6,1/M,3,4,2,3",
    "upper, from 2": "Scale,2,3,4/1. Worry,.5*,-.3,.1/2. Sleep,,.4,.2/3. Low mood,,,.6/4. Focus",
    "both sides": ",Worry,Sleep,Low mood,Focus/Worry,1,.5**,-.3,.1/Sleep,.5**,1,.4,.2/Low mood,-.3,.4,1,.6"
    "/Focus,.1,.2,.6,1",
}


@pytest.mark.parametrize("spelling", [{}, {",": "\t"}, {",": ";", ".": ","}], ids=["commas", "tabs", "semicolons"])
@pytest.mark.parametrize("name", PRINTED)
def test_printed_tables(read, name, spelling):
    content = PRINTED[name].replace("/", "\n").translate(str.maketrans(spelling))
    table = read(content.replace(", ", ". ") if "." in spelling else content)
    assert (table.variables, table.warnings[-1].code) == (NAMES, "correlation_table")
    np.testing.assert_array_equal(table.values, MATRIX)


def test_a_table_copied_from_a_pdf_has_only_spaces(read):
    table = read(PRINTED["APA"].replace("/", "\n").replace(",", " "), columns=["Sleep:Focus"])
    assert table.variables == NAMES[1:]
    np.testing.assert_array_equal(table.values, MATRIX[1:, 1:])


@pytest.mark.parametrize("name", ["dashes", "no first row or last column", "no last column", "no first row"])
def test_names_on_both_edges_between_spaces(read, name):
    table = read(PRINTED[name].replace("Low mood", "Mood").replace("/", "\n").replace(",", " "))
    assert table.variables == ["Worry", "Sleep", "Mood", "Focus"]
    np.testing.assert_array_equal(table.values, MATRIX)


@pytest.mark.parametrize("content", [".5\n-.3 .4\n.1 .2 .6\n", ".5,-.3,.1\n,.4,.2\n,,.6\n", ".5 -.3 .1\n.4 .2\n.6\n"])
def test_a_bare_triangle_needs_to_be_told_of_its_diagonal(read, content):
    assert "`diagonal`" in read(content).warnings[-1].detail
    np.testing.assert_array_equal(read(content, diagonal=False).values, MATRIX)
    assert "`diagonal`" not in read(content, diagonal=True).warnings[-1].detail


def test_a_triangle_that_cannot_be_a_covariance_is_refused(read, refusal):
    assert "`diagonal`" in refusal(".1\n.7 -.2\n.1 .2 .6\n")
    assert "triangle" in refusal("a,b\n1,2\n3,5\n4,1\n", diagonal=False)
    assert "between -1 and 1" in refusal("4\n1 3\n.5 2 5\n", diagonal=False)
    np.save(file := io.BytesIO(), np.where(np.tri(4, k=-1), MATRIX, np.nan))
    np.testing.assert_array_equal(read(file.getvalue(), diagonal=False).values, MATRIX)


def test_words_that_recur_on_both_edges_are_no_matrix(read):
    assert read("a,b\nb,b\nb,b\n", header=True).labels == {"a": ["b", "b"], "b": ["b", "b"]}


def test_a_diagonal_can_be_kept_and_two_groups_are_not_mixed(read, refusal):
    content = PRINTED["reliabilities, means below"].replace("/", "\n")
    assert read(content, diagonal=True).values.diagonal().tolist() == [0.81, 0.9, 0.77, 0.8]
    assert "triangles differ" in refusal(PRINTED["both sides"].replace("/", "\n").replace(".5**", ".7**", 1))
