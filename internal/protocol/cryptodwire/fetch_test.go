package cryptodwire

import (
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
	"blindrank/internal/twoparty/pir"
)

func sampleJob() Job {
	array := pir.Array{Parts: []pir.Part{{Items: 300}}}
	return Job{1, pir.Request{Array: array, Query: pir.Ask(pir.Shape{Items: 300, Count: 2}, nil).Query}, 80}
}

// Two sums under one pad would show S1 their difference.
func TestASeedServesOneJob(t *testing.T) {
	twice := Fetch{Jobs: []Job{sampleJob(), sampleJob()}}
	if codec.Decode(codec.Append(nil, &twice), new(Fetch)) == nil {
		t.Error("two jobs with one number were taken")
	}
}

func FuzzFetchMessages(f *testing.F) {
	codectest.Fuzz(f,
		&Fetch{Request("sealed"), true, []Job{sampleJob()}},
		&Seeds{{Seed: pir.Seed{1}}},
		&Offer{sampleJob().Array, true},
		&Missing{true, false},
		new(Sums("sums")),
		new(Kept(true)),
	)
}
