package retrieve

import (
	"bytes"
	"sort"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/twoparty/pir"
)

// A task is the progress of one Want. It has a stage for the ordinary items, and may
// have one for the oversize. Items go by their place in Indexes.
type task struct {
	*Want
	places  map[enginewire.Handle]int // by part and position
	refresh bool                      // the servers are yet to read the array afresh

	above    int   // the width of the first stage, once that is over
	left     int   // the public count of items that the stage has yet to ask for
	most     int   // that one query may ask for
	pending  []int // the items among them that are wanted
	oversize []int // those that came back empty

	question *pir.Question
	sent     map[int][]byte // the wanted items that came as rows
}

func newTask(w *Want, refresh bool) *task {
	t := &task{Want: w, places: map[enginewire.Handle]int{}, refresh: refresh}
	starts, items := make([]int, len(w.Array.Parts)), 0
	for i, part := range w.Array.Parts {
		starts[i] = items
		items += part.Items
	}
	var all []int
	for place, index := range w.Indexes {
		part := sort.SearchInts(starts, index+1) - 1
		t.places[enginewire.Handle{Run: w.Array.Parts[part].ID, Position: index - starts[part]}] = place
		all = append(all, place)
	}
	t.begin(all, min(max(w.Count, len(all)), items))
	return t
}

// begin starts a stage.
func (t *task) begin(places []int, count int) {
	t.pending, t.oversize, t.left, t.most = places, nil, count, pir.MaxCount
}

func (t *task) done() bool { return t.left == 0 }

// ask makes the next question.
func (t *task) ask() *pir.Question {
	shape := pir.Shape{Items: t.Array.Items(), Count: min(t.left, t.most), Above: t.above}
	if shape.Items <= 2*t.left { // keys and sums would take more bytes than all the items
		shape.Count = 0
	}
	var indexes []int
	for _, place := range t.pending[:min(shape.Count, len(t.pending))] {
		indexes = append(indexes, t.Indexes[place])
	}
	t.question, t.sent = pir.Ask(shape, indexes), map[int][]byte{}
	return t.question
}

// offer keeps an item of a Whole answer, if it is wanted.
func (t *task) offer(row enginewire.Row) {
	if place, wanted := t.places[row.Handle]; wanted {
		t.sent[place] = bytes.Clone(row.Sealed)
	}
}

// take opens the answer to the last question.
func (t *task) take(answer *enginewire.Answer) error {
	var items [][]byte
	switch answer.Form {
	case enginewire.TooWide:
		t.most = t.question.Most(answer.Width)
		if t.most == t.question.Count {
			return seal.ErrAltered
		}
		return nil
	case enginewire.Whole:
		for _, place := range t.pending {
			items = append(items, t.sent[place])
		}
		t.left = 0
	case enginewire.Summed:
		var err error
		items, err = t.question.Open(answer.Sums, answer.Width)
		if err != nil || t.question.Count == 0 {
			return seal.ErrAltered
		}
		t.left -= t.question.Count
	}
	t.refresh = false
	if err := t.open(items); err != nil {
		return err
	}
	if t.left > 0 || len(t.oversize) == 0 {
		return nil
	}
	if t.above > 0 { // the second stage leaves nothing out
		return seal.ErrAltered
	}
	t.above = answer.Width
	t.begin(t.oversize, seal.Padded(len(t.oversize), 1))
	return nil
}

// open hands over the first pending items, and notes those that are empty.
func (t *task) open(items [][]byte) error {
	for i, item := range items {
		if item == nil {
			t.oversize = append(t.oversize, t.pending[i])
			continue
		}
		if err := t.Open(t.pending[i], item); err != nil {
			return err
		}
	}
	t.pending = t.pending[len(items):]
	return nil
}
