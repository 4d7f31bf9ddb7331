import { defineCall } from '../../../index';

/** Makes the worker call the caller's tab. */
export const AskTab = defineCall('ask-tab');
