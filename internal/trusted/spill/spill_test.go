package spill

import (
	"bytes"
	"fmt"
	"io"
	"reflect"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
)

func numbered(n int) schema.Row { return schema.Row{fmt.Append(nil, "secret ", n), nil, {}} }

func TestRowsComeBackInOrder(t *testing.T) {
	for _, count := range []int{0, 1, BatchItems, BatchItems + 1, 2*BatchItems + 5} {
		var q Rows
		for n := range count {
			q.Push(numbered(n))
		}
		if count > BatchItems {
			stored, err := io.ReadAll(q.file.file)
			if err != nil || len(stored) == 0 || bytes.Contains(stored, []byte("secret")) {
				t.Fatalf("the file has %d bytes, and they must be sealed: %v", len(stored), err)
			}
		}
		for n := range count {
			if row, _ := q.Pop(); !reflect.DeepEqual(row, numbered(n)) {
				t.Fatalf("row %d of %d is %q: %v", n, count, row, q.Err())
			}
		}
		if _, more := q.Pop(); more || q.file.file != nil {
			t.Fatalf("something is left of %d rows", count)
		}
	}
}

func TestWideItemsMakeShortBatches(t *testing.T) {
	var file File
	defer file.Close()
	list, wide := NewList(&file, rowForm), schema.Row{make([]byte, batchBytes/2)}
	for range 3 {
		if err := list.Add(wide); err != nil {
			t.Fatal(err)
		}
	}
	var sizes []int
	err := list.Batches(func(rows []schema.Row) error {
		sizes = append(sizes, len(rows))
		return nil
	})
	if err != nil || fmt.Sprint(sizes) != "[2 1]" || list.Held() != nil {
		t.Errorf("batches of %v: %v", sizes, err)
	}
}

func TestAFailureIsKept(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()+"/missing")
	var q Rows
	for n := range BatchItems + 2 {
		q.Push(numbered(n))
	}
	if _, ok := q.Pop(); ok || !sqlerr.Is(q.Err(), "58030") {
		t.Errorf("got a row, or %v", q.Err())
	}
}
