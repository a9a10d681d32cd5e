package ot

// ShortBits is the length of a short transfer's messages. Gates need no more, and so
// a stock of them takes an eighth of the memory that whole transfers do.
const ShortBits = 8

type (
	// A Message is one message of each of 64 short transfers: word j has their bits j.
	Message [ShortBits]uint64
	// Offered is the Sender's end of 64 short transfers: the messages for 0 and for 1.
	Offered [2]Message
	// Chosen is the Receiver's end of them.
	Chosen struct {
		Choices uint64
		Message Message
	}
)

// BatchWords is the number of groups of 64 transfers in a batch.
const BatchWords = Batch / 64

// A Queue holds one end of short transfers, 64 to a word, which both ends take in
// the same order.
type Queue[T Offered | Chosen] struct {
	batches []*[BatchWords]T
	taken   int // words of the first batch
	spare   []*[BatchWords]T
}

// maxSpare bounds the used batches that a Queue keeps for their memory.
const maxSpare = 512

// Words returns how many words are left.
func (q *Queue[T]) Words() int { return len(q.batches)*BatchWords - q.taken }

// Take returns the next word, which is valid until more transfers are made.
func (q *Queue[T]) Take() *T {
	word := &q.batches[0][q.taken]
	q.taken++
	if q.taken == BatchWords {
		q.Align()
	}
	return word
}

// Align drops what is left of a batch that has been begun.
func (q *Queue[T]) Align() {
	if q.taken == 0 {
		return
	}
	if len(q.spare) < maxSpare {
		q.spare = append(q.spare, q.batches[0])
	}
	q.batches[0] = nil
	q.batches, q.taken = q.batches[1:], 0
}

// grow adds a batch, for the caller to fill.
func (q *Queue[T]) grow() *[BatchWords]T {
	if len(q.spare) == 0 {
		q.spare = append(q.spare, new([BatchWords]T))
	}
	batch := pop(&q.spare)
	q.batches = append(q.batches, batch)
	return batch
}

// MakeShort adds a batch to r.Short.
func (r *Receiver) MakeShort(link Link) error {
	if err := r.fresh(link); err != nil {
		return err
	}
	r.Words(&r.words[0])
	batch := r.Short.grow()
	for i := range batch {
		batch[i].Choices = r.current.choices[i]
		slice(&batch[i].Message, (*[64]uint32)(r.words[0][64*i:]))
	}
	return nil
}

// MakeShort adds a batch to s.Short.
func (s *Sender) MakeShort(link Link) error {
	if err := s.fresh(link); err != nil {
		return err
	}
	s.Words(&s.words[0], &s.words[1])
	batch := s.Short.grow()
	for i := range batch {
		slice(&batch[i][0], (*[64]uint32)(s.words[0][64*i:]))
		slice(&batch[i][1], (*[64]uint32)(s.words[1][64*i:]))
	}
	return nil
}

// slicePortable makes bit i of out[j] bit j of in[i].
func slicePortable(out *Message, in *[64]uint32) {
	for j := range out {
		var word uint64
		for i, m := range in {
			word |= uint64(m>>j&1) << i
		}
		out[j] = word
	}
}
