package sample

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/protocol/enginewire"
)

func gzipped(t *testing.T, text string) string {
	var data bytes.Buffer
	zipper := gzip.NewWriter(&data)
	_, err := zipper.Write([]byte(text))
	path := filepath.Join(t.TempDir(), "table.csv.gz")
	if err := errors.Join(err, zipper.Close(), os.WriteFile(path, data.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReadCSV(t *testing.T) {
	path := gzipped(t, "a,name,b,ratio\n1,Ada,-20.0,1\n3,Ben,40,0.5\n")
	got, err := ReadCSV(path, "b", "a")
	if err != nil || !reflect.DeepEqual(got, [][]int64{{-20, 40}, {1, 3}}) {
		t.Errorf("got %v and %v", got, err)
	}
	for column, want := range map[string]string{"c": "has no column c", "name": `holds "Ada"`, "ratio": `holds "0.5"`} {
		if _, err := ReadCSV(path, column); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("column %s gave %v", column, err)
		}
	}
	if _, err := ReadCSV(gzipped(t, ""), "a"); err == nil {
		t.Error("an empty file has a column")
	}
}

// The paper's tests rest on this check, so it must be able to fail.
func TestCheckTopAcceptsOnlyTheHighestSums(t *testing.T) {
	var table Table
	table.Spec.Handles = make([]enginewire.Handle, 4)
	// The first two columns add up to 5, 9, 5 and 1.
	table.Spec.Columns = []sectopk.Attribute{{Values: []int64{1, 4, 5, 0}}, {Values: []int64{4, 5, 0, 1}}, {Values: []int64{0, 0, 0, 99}}}
	for _, c := range []struct {
		k, m  int
		rows  []int
		right bool
	}{
		{2, 2, []int{0, 1}, true},
		{2, 2, []int{1, 2}, true},
		{9, 2, []int{0, 1, 2, 3}, true},
		{1, 3, []int{3}, true},
		{2, 2, []int{0, 2}, false},
		{2, 2, []int{1}, false},
		{2, 2, []int{0, 1, 2}, false},
	} {
		err := table.checkTop(table.Sum(sectopk.Elim, c.k, c.m), c.rows)
		if (err == nil) != c.right {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
