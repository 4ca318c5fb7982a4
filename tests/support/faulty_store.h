/* A store that passes operations on to another, and fails the one that it is told to. */
#pragma once

#include "dw/store.h"

typedef enum {
    FAULT_ERROR,            /* the operation fails and has no effect */
    FAULT_LOST_REPLY,       /* it has its effect, and fails */
    FAULT_LATE_ARRIVAL,     /* it fails, and has its effect after the next operation */
    FAULT_SHORT_READ,       /* it delivers half of the bytes or names, and fails */
    FAULT_DISK_FULL,        /* it and every later write fail */
    FAULT_LOST_THEN_OUTAGE, /* a lost reply, after which everything fails */
    FAULT_LATE_THEN_OUTAGE, /* everything fails, and the write lands on faulty_store_heal() */
    FAULT_KINDS,
} fault_kind;

typedef struct {
    int64_t at; /* counts operations from 1, those of readers and writers too; 0 for no fault */
    fault_kind kind;
    void (*before_put)(void); /* may be NULL */
} fault_plan;

/* Borrows `inner`, which several may share. Release with dw_store_closep(). */
dw_store *faulty_store_new(dw_store *inner, fault_plan plan);

/* Ends the fault and delivers what is late. Returns whether the planned operation was reached. */
bool faulty_store_heal(dw_store *store);
