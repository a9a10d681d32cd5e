package join_test

import (
	"encoding/binary"
	"errors"
	"math/big"
	"slices"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/sketch"
	"blindrank/internal/twoparty/total"
	rig "blindrank/internal/twoparty/twopartytest"
)

// FuzzRun requires that both servers can run any small token that decodes, in
// bounded memory and in step.
func FuzzRun(f *testing.F) {
	valid, refused := seedTokens()
	for i, seed := range slices.Concat(valid, refused) {
		data := codec.Append(nil, seed)
		if err := codec.Decode(data, new(token.Token)); (err == nil) != (i < len(valid)) {
			f.Fatalf("decoding seed %d: %v", i, err)
		}
		f.Add(data, []byte{})
	}
	var both *rig.Servers // kept from input to input
	f.Cleanup(func() {
		if both != nil {
			both.Close()
		}
	})
	f.Fuzz(func(t *testing.T, data, edits []byte) {
		// Small numbers written in place keep far more tokens valid than the
		// fuzzer's own mutations do.
		for data = slices.Clone(data); len(edits) >= 3 && len(data) > 0; edits = edits[3:] {
			data[int(binary.BigEndian.Uint16(edits))%len(data)] = edits[2] % 9
		}
		var whole token.Token
		if len(data) > 4096 || codec.Decode(data, &whole) != nil || !small(&whole) {
			return
		}
		halves, err := token.Split(&whole)
		if err != nil {
			t.Fatal(err)
		}
		if both == nil {
			both = rig.Dial(t, nil)
		}
		var rows [2]int
		used := codectest.Allocated(func() {
			err = both.Each(func(r mpc.Role) (err error) {
				defer both.Parties[r].Finish()
				rows[r], err = run(both.Parties[r], [2]*token.Token{&halves.S1, &halves.S2}[r])
				if errors.Is(err, join.ErrTooLarge) {
					return nil
				}
				return err
			})
		})
		if err != nil {
			both = nil
			t.Fatalf("%+v: %v", whole, err)
		}
		if used > 256<<20 {
			t.Errorf("%+v allocated %d bytes", whole, used)
		}
		if rows[mpc.S1] != rows[mpc.S2] {
			t.Errorf("%+v gave the servers %v rows", whole, rows)
		}
	})
}

// run plays any operation that takes both servers, and returns the rows of its join.
func run(p *mpc.Party, t *token.Token) (int, error) {
	pages := pagesOf(p.Role())
	switch t.Operation {
	case token.Top:
		answer, err := join.Rank(p, t, pages, nil)
		return answer.Rows, err
	case token.Sieve:
		_, err := sketch.Sieve(p, t, pages, nil)
		return 0, err
	}
	answer, err := total.Run(p, t, pages, nil)
	return answer.Rows, err
}

// small bounds the numbers that say how much work the proxy is asking for.
func small(t *token.Token) bool {
	rows := 0
	for _, table := range t.Tables {
		rows += table.Rows()
	}
	return rows <= 512 && t.MaxRows <= 1024 && t.Sketch.Cells <= 1024 && t.Operation != token.Sample
}

func seedTokens() (valid, refused []*token.Token) {
	narrow := token.Sum{Terms: []token.Addend{{Weight: 1, Nulls: token.Nullable}}, Width: 8}
	wide := token.Sum{Terms: []token.Addend{{Page: token.Page{Wide: true}, Weight: 3, Shift: 1, Nulls: token.Filled, Rising: true}}, Width: 16}
	ofChild := token.Sum{Terms: []token.Addend{{Table: 1, Weight: 1}}, Width: 8}
	filter := token.Filter{Sums: []token.Sum{narrow}, Steps: []token.Step{
		{Op: token.AtLeast, Constant: 2, Enable: true}, {Op: token.IsNull}, {Op: token.Not}, {Op: token.And, Operand: 2},
	}}
	table := token.Table{Runs: []token.Run{{Rows: 9}, {Rows: 3}}}
	many := token.Table{Runs: []token.Run{{Rows: 5}}, On: []token.Match{{Own: narrow, Parent: narrow}}}
	unique := many
	unique.Unique = true
	keys := []token.Key{{Sum: narrow}}
	return []*token.Token{
			{Operation: token.Count, Tables: []token.Table{table}, Filter: filter},
			{Operation: token.Top, Tables: []token.Table{table}, Keys: []token.Key{{Sum: wide}, {Sum: narrow}}, K: 4},
			{Operation: token.Top, Tables: []token.Table{table, many}, Keys: []token.Key{{Sum: ofChild}}, K: 2, MaxRows: 64},
			{Operation: token.Count, Tables: []token.Table{{}}, Filter: filter},
			{Operation: token.Sieve, Tables: []token.Table{table}, Filter: filter, Report: []token.Sum{narrow}, Sketch: sketch.For(4)},
			{Operation: token.Top, Tables: []token.Table{{}}, Keys: keys, K: 1},
			{Operation: token.Top, Tables: []token.Table{{}, many}, Keys: keys, K: 1, MaxRows: 64},
			{Operation: token.Top, Tables: []token.Table{table, {On: many.On}}, Keys: keys, K: 1, MaxRows: 64},
			{Operation: token.Count, Tables: []token.Table{table, {}, {Parent: 1}}, MaxRows: 64},
		}, []*token.Token{
			{Operation: token.Top, Tables: []token.Table{unique, unique}, Keys: keys, K: 1},
		}
}

// pagesOf gives S1 a few values in the clear, and S2 zeros.
func pagesOf(r mpc.Role) scan.Pages {
	return func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		for i, run := range table.Runs {
			p := page.New(name, run.Rows)
			switch {
			case r == mpc.S2:
			case name.Wide:
				for row := range run.Rows {
					p.HideWide(row, big.NewInt(int64(row%7)))
				}
			default:
				for row := range run.Rows {
					p.Hide(row, int64(row%7))
				}
			}
			visit(i, p)
		}
		return nil
	}
}
