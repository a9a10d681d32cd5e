package history

import (
	"errors"
	"fmt"
	"testing"

	"blindrank/internal/trusted/schema"
)

func table(number uint64, columns ...int) *schema.Table {
	t := &schema.Table{Number: number}
	for _, column := range columns {
		t.Columns = append(t.Columns, schema.Column{Number: column})
	}
	return t
}

func succeed() error { return nil }

func TestEachSnapshotReadsItsOwnVersion(t *testing.T) {
	l := NewLog()
	commit := func(r Rewrite) {
		if err := l.Commit([]Rewrite{r}, succeed); err != nil {
			t.Fatal(err)
		}
	}
	first, second, third := table(1, 1, 2), table(2, 1, 2, 3), table(3, 2, 3, 4)
	oldest, _ := l.Open(succeed)
	commit(Rewrite{Before: first, After: 2, Added: map[int][]byte{3: []byte("default")}})
	middle, _ := l.Open(succeed)
	commit(Rewrite{Before: second, After: 3})
	newest, _ := l.Open(succeed)

	since := l.Since(oldest, third)
	if row := since.Convert(third, schema.Row{[]byte("a"), []byte("b")}); since.Before != first || fmt.Sprintf("%q", row) != `["b" "default" ""]` || row[2] != nil {
		t.Errorf("the oldest snapshot reads %q from table %d", row, since.Before.Number)
	}
	if l.Since(middle, third).Before != second || l.Since(newest, third) != nil {
		t.Error("a later snapshot reads the wrong version")
	}

	commit(Rewrite{Before: third, After: 4, Effect: Emptied})
	commit(Rewrite{Before: table(4, 2), After: 5})
	if l.Since(oldest, table(5, 2)).Effect != Emptied {
		t.Error("rows outlive a TRUNCATE")
	}

	l.Close(oldest)
	if l.Needs(1) || !l.Needs(2) {
		t.Error("only the first version should be free")
	}
	l.Close(middle)
	l.Close(newest)
	if len(l.rewrites) > 0 {
		t.Errorf("%d rewrites outlive every snapshot", len(l.rewrites))
	}
}

func TestAFailedCommitLeavesNoTrace(t *testing.T) {
	l := NewLog()
	s, _ := l.Open(succeed)
	failure := errors.New("storage is away")
	err := l.Commit([]Rewrite{{Before: table(1), After: 2}}, func() error { return failure })
	if !errors.Is(err, failure) || l.Needs(1) || l.Since(s, table(2)) != nil {
		t.Errorf("got %v, and %v", err, l.rewrites)
	}
}
