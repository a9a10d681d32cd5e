package spill

import (
	"blindrank/internal/platform/codec"
)

// A batch ends at whichever of these it reaches first.
const (
	BatchItems = 1 << 14
	batchBytes = 8 << 20
)

// A Form says how items are kept.
type Form[T any] struct {
	Code func(*T, *codec.Codec)
	Size func(*T) int // about how many bytes of memory one takes
}

// A List is items in order, in batches. Only the last batch stays in memory, so a short
// list is never encoded.
type List[T any] struct {
	file    *File
	form    Form[T]
	spilled []Extent
	last    batch[T]
	bytes   int // of last
	length  int
}

type batch[T any] struct {
	items []T
	code  func(*T, *codec.Codec)
}

func (b *batch[T]) Code(c *codec.Codec) { codec.List(c, &b.items, b.code) }

// NewList returns an empty list, which lasts until the file is closed.
func NewList[T any](file *File, form Form[T]) *List[T] {
	return &List[T]{file: file, form: form, last: batch[T]{code: form.Code}}
}

// Len returns the number of items.
func (l *List[T]) Len() int { return l.length }

// Add takes an item, which must not change afterwards.
func (l *List[T]) Add(item T) error {
	if len(l.last.items) == BatchItems || l.bytes >= batchBytes {
		written, err := l.file.Write(codec.Append(nil, &l.last))
		if err != nil {
			return err
		}
		l.spilled = append(l.spilled, written)
		l.last.items = nil
		l.bytes = 0
	}
	l.last.items = append(l.last.items, item)
	l.bytes += l.form.Size(&l.last.items[len(l.last.items)-1])
	l.length++
	return nil
}

// Held returns the items themselves if they are one batch, and otherwise nil.
func (l *List[T]) Held() []T {
	if len(l.spilled) > 0 {
		return nil
	}
	return l.last.items
}

func (l *List[T]) batch(i int) ([]T, error) {
	if i == len(l.spilled) {
		return l.last.items, nil
	}
	data, err := l.file.Read(nil, l.spilled[i])
	if err != nil {
		return nil, err
	}
	read := batch[T]{code: l.form.Code}
	err = codec.Decode(data, &read)
	return read.items, err
}

// Batches visits each batch. None is empty, and visit may keep its items.
func (l *List[T]) Batches(visit func([]T) error) error {
	if l.length == 0 {
		return nil
	}
	for i := range len(l.spilled) + 1 {
		items, err := l.batch(i)
		if err != nil {
			return err
		}
		if err := visit(items); err != nil {
			return err
		}
	}
	return nil
}

// Each visits each item.
func (l *List[T]) Each(visit func(T) error) error {
	return l.Batches(func(items []T) error {
		for _, item := range items {
			if err := visit(item); err != nil {
				return err
			}
		}
		return nil
	})
}
