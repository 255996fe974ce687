// Reads the histories of some names from standard input, and prints for each whether Porcupine finds it
// linearizable. For each that is not, it draws a page into the folder that the argument names.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
)

// The search is exponential at worst. A history that takes longer is reported as "Unknown".
const timeout = time.Minute

// As in ../porcupine.ts. The empty value stands for a name that is absent.
type operation struct {
	Client    int
	Kind      string
	Value     string
	OnlyIf    *string
	Outcome   string
	StartedAt int64
	EndedAt   int64
}

// A name is a register with compare-and-swap. A delete writes the empty value, and the put of a piece
// requires it.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		if op.Kind == "read" {
			return state == op.Value, state
		}
		if op.OnlyIf != nil && state != *op.OnlyIf {
			return op.Outcome != "done", state
		}
		return op.Outcome != "refused", op.Value
	},
	DescribeOperation: func(input, _ any) string {
		op := input.(operation)
		if op.OnlyIf == nil {
			return fmt.Sprintf("%s %q: %s", op.Kind, op.Value, op.Outcome)
		}
		return fmt.Sprintf("%s %q if %q: %s", op.Kind, op.Value, *op.OnlyIf, op.Outcome)
	},
}

func historyOf(operations []operation) (history []porcupine.Operation) {
	for _, op := range operations {
		// It may take effect at any later time. After everything else is as good as never.
		if op.Outcome == "unknown" {
			op.EndedAt = math.MaxInt32
		}
		history = append(history, porcupine.Operation{
			ClientId: op.Client, Input: op, Call: op.StartedAt, Return: op.EndedAt,
		})
	}
	return history
}

func main() {
	var histories map[string][]operation
	if err := json.NewDecoder(os.Stdin).Decode(&histories); err != nil {
		log.Fatal(err)
	}
	verdicts := map[string]porcupine.CheckResult{}
	for name, operations := range histories {
		verdict, info := porcupine.CheckOperationsVerbose(register, historyOf(operations), timeout)
		verdicts[name] = verdict
		if verdict == porcupine.Illegal {
			page := filepath.Join(os.Args[1], filepath.Base(name)+".html")
			if err := porcupine.VisualizePath(register, info, page); err != nil {
				log.Fatal(err)
			}
		}
	}
	if err := json.NewEncoder(os.Stdout).Encode(verdicts); err != nil {
		log.Fatal(err)
	}
}
