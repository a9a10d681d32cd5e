package colread

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/seal"
)

func TestARequestKeepsTheRunsInOrder(t *testing.T) {
	ten := token.Run{Rows: 10}
	var got string
	for _, part := range request(token.ID{}, []run{
		{Run: ten, chunks: []int{1}, dead: []int{3}}, {Run: ten, first: 10, chunks: []int{1}},
		{Run: ten, first: 20, byRows: true, dead: []int{21}}, {Run: ten, first: 30}, {Run: ten, first: 40, byRows: true, dead: []int{42}},
	}, map[int]token.ID{1: {1}}) {
		got += fmt.Sprintln(len(part.Runs), len(part.Chunks), part.Dead)
	}
	if want := "2 1 []\n2 0 [1 12]\n"; got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestAnAnswerOfAnotherLengthIsAltered(t *testing.T) {
	for sent, want := range []error{seal.ErrAltered, nil, seal.ErrAltered} {
		in := receive(context.Background(), func(_ context.Context, onRow func(enginewire.Row) error) (err error) {
			for range sent {
				err = onRow(enginewire.Row{})
			}
			return err
		})
		_, err := in.next()
		if err == nil {
			err = in.finish()
		}
		in.close()
		if !errors.Is(err, want) {
			t.Errorf("%d rows in place of one gave %v", sent, err)
		}
	}
}
