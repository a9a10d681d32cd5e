package spill

import (
	"blindrank/internal/trusted/schema"
)

// Rows is a queue of a statement's result. All rows are pushed before any is popped.
// The zero Rows is empty. After a failure it gives no more rows, and Err says why.
type Rows struct {
	file   File
	list   *List[schema.Row]
	front  []schema.Row // the rest of the batch that is being popped
	popped int          // batches
	err    error
}

var rowForm = Form[schema.Row]{Code: (*schema.Row).Code, Size: (*schema.Row).Size}

// Push copies a row.
func (q *Rows) Push(row schema.Row) {
	if q.list == nil {
		q.list = NewList(&q.file, rowForm)
	}
	if q.err == nil {
		q.err = q.list.Add(row.Clone())
	}
}

// Pop takes the first row, if there is one.
func (q *Rows) Pop() (row schema.Row, ok bool) {
	if q.list == nil || q.err != nil {
		return nil, false
	}
	if len(q.front) == 0 {
		q.front, q.err = q.list.batch(q.popped)
		q.popped++
		if q.err != nil {
			return nil, false
		}
	}
	row = q.front[0]
	q.front = q.front[1:]
	if len(q.front) == 0 && q.popped > len(q.list.spilled) {
		q.Clear()
	}
	return row, true
}

// Err returns the first failure since Clear.
func (q *Rows) Err() error { return q.err }

// Clear drops all the rows, and frees their file.
func (q *Rows) Clear() {
	q.file.Close()
	*q = Rows{}
}
